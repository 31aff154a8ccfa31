"""What a prior, a posterior distribution and a method's result must offer."""
