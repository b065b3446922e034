"""The durable record of what was asked, charged and answered."""
