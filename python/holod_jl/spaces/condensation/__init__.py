"""Each coarse element reduced to its moments and boundary values, and the way back."""
