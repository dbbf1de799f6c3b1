"""What a clean picture looks like. Each prior chooses its parameters and poses its problems."""
