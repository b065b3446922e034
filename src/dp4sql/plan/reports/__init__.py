"""What a plan tells the analyst: its explanation, notes, formulas for intervals, and refusals."""
