"""The infection-load model of Perasso and Razafison (2011, 2014)."""
