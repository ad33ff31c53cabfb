"""The report on a span of days: its numbers, and a page that shows them."""
