"""Who is denied a loan, who pays more, and at which lenders."""
