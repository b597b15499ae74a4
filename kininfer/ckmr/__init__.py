"""From kin pairs to counts, and from counts to population estimates."""
