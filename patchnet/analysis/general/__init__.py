"""The theorems that hold for any model made of flows, one module each. docs/theorems.md has their proofs."""
