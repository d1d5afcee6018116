"""All of life that is not one family's formula."""
