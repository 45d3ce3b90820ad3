#!lua flags=allow-oom
note_cart()
count('duplicate')
