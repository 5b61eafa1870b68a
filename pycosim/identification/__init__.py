"""From flight logs to an airframe file and a study: the vehicle's parameters, each with an interval."""
