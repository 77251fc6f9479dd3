"""Time: the period of each row, the calendar that the periods follow, and times of observation."""
