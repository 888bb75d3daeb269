"""How strong the instruments are, as numpy functions of the reduced form."""
