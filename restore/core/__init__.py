"""What every solver and task shares: the problem, the result, the stopping test and the driver."""
