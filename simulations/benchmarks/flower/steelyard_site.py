import sys

import steelyard
from fashion.shared import network, read_rows

url, model, site = sys.argv[1:]
data = list(zip(*read_rows(f"sites/{site}.rows"), strict=True))
steelyard.join(url, id=site, model=network(model, 0), data=data)
