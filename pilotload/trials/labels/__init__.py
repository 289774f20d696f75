"""From maneuver sheets, markers, avionics logs and NASA-TLX forms to a study table."""
