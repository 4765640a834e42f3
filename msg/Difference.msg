# One time difference of arrival (TDoA), as a length.

string beacon
string reference
float64 difference  # m; the distance from the tag to `beacon`, less that to `reference`
