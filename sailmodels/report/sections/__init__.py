"""The sections of an analysis's report. One that does not apply to a study is empty."""
