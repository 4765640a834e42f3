//! Tests of what both mounting estimators share.
