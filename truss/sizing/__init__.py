"""From areas to catalogue sections or whole strands."""
