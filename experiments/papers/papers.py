"""Rerun the tables and figures of all five papers. Exits with 1 on a new gap, or a larger one."""

from chao_chang_1999 import chao_chang
from chao_chu_hsu_2000 import chao_chu_hsu
from chao_lee_1993 import chao_lee
from huggins_chao_2002 import huggins_chao
from huggins_yang_chao_yip_2003 import huggins_yang_chao_yip
from ledger import main

if __name__ == "__main__":
    main(chao_chang, chao_chu_hsu, chao_lee, huggins_chao, huggins_yang_chao_yip)
