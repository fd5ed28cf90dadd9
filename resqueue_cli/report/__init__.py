"""Result objects as tables, JSON, CSV, Markdown and the other formats."""
