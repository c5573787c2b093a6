"""The papers that several families cite. One that a single family cites stands beside its rows."""

CHAO_1987 = "Chao, A. (1987). Biometrics 43: 783-791."
LEE_CHAO_1994 = "Lee, S.-M. and Chao, A. (1994). Biometrics 50: 88-97."
