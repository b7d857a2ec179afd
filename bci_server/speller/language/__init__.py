"""What the person is likely to write next. Read `model.py` first: it joins the others."""
