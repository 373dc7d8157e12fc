"""The misfit of a survey, and its derivatives by the medium."""
