# Ranges between beacons.

std_msgs/Header header  # not used: beacons stay put
Link[] links
