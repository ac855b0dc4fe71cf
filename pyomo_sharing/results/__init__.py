"""What dispatch and the market both give: tables, accounts and the certificate."""
