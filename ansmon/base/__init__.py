"""Small tools that every other package uses: errors, times, text, tables and safe writes."""
