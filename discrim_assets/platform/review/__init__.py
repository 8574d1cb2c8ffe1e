"""What reading a file took for granted, and the signs that it was wrong to."""
