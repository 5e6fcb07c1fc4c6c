"""`fit`, which poses a problem, estimates, diagnoses and finishes; and what is built on it."""
