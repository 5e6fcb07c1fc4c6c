"""What follows from a fitted model, with the errors that follow from the fit's."""
