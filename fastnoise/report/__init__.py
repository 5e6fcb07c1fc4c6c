"""Results as text, HTML, CSV and figures."""
