"""How much noise each draw gets, and what each policy pays for it."""
