"""The whole-atmosphere mean, from each granule's box sums to its publication."""
