"""How far a design can be trusted: its sensitivity, its tolerances, and the model against measurements."""
