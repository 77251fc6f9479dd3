"""The methods "pace" and "face", which impute every curve before they regress."""
