"""What a biologist is offered and told: each family's methods, with their citations, notes and advice."""
