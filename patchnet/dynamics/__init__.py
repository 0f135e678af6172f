"""Results, starting states and outputs, and the engines that share them."""
