"""Small tools that know nothing of vegetation."""
