# Ranges that were measured at one moment, for radios that answer in rounds.

std_msgs/Header header  # frame_id is the tag's frame, and may be empty
BeaconRange[] ranges
