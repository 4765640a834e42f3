# Time differences of arrival that were measured at one moment.

std_msgs/Header header  # frame_id is the tag's frame, and may be empty
Difference[] differences
