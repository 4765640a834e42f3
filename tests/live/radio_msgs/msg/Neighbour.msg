uint8 ANCHOR=1
uint8 role
string<=16 id
uint32 distance_mm
float64 raw       # the same in other units
uint8 error
