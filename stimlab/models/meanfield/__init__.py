"""The mean field of Franović and others: five moment equations for the Courbage–Nekorkin map."""
