"""From the user's tables to a fitted linear map."""
