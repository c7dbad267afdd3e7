"""What all the simplex methods share."""
