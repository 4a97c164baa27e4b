"""Which rows are units, how many each stands for, and what became of them."""
