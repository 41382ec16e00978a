"""From symbols of unknown order and sign to the user's data."""
