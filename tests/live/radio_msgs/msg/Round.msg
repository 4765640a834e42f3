# One round of ranging, from a radio that plumbline was not built with.
std_msgs/Header header
uint8 id          # the tag's own
float32[3] spare
Neighbour[<=8] nodes
