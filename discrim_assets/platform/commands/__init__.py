"""What each `discrim` command does. Results go to standard output, and all else to standard error."""
