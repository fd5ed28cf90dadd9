"""Laws, arrival processes and the system: frozen values that know no files and no screen."""
