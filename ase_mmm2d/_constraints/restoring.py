from .plates import restore_plates as restore_plates
