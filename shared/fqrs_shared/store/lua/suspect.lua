#!lua flags=allow-oom
-- Notes that a gateway begins to read an input, and returns how many others began and never ended.
local FORGOTTEN_AFTER_S = 86400
local readers = key('readers', args.id)
local others = redis.call('SCARD', readers) - redis.call('SISMEMBER', readers, args.reader)
if others < args.limit then
  redis.call('SADD', readers, args.reader)
  redis.call('EXPIRE', readers, FORGOTTEN_AFTER_S)
end
note_cart()
return others
