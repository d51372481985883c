"""The deaths not yet reported, what follows from them, and the record of earlier estimates."""
