"""The bayes-nsbr command."""
