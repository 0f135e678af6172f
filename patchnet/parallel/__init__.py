"""The one pool and the one journal that all long, divisible work shares."""
