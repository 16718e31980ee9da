"""Who was studied: Table 1, the flow of rows and balance."""
