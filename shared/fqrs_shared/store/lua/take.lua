#!lua flags=allow-oom
-- Gives a worker its next job. Work must go on when Redis is full, since finishing is what frees it.
-- `args.failed` is the job on which its analysis has just failed. Saying so twice counts once.
local failed = args.failed
if failed and redis.call('HGET', key('job', failed.ecg_id), 'entry') == failed.entry then
  redis.call('HSET', key('job', failed.ecg_id), 'failed:' .. failed.token, 1)
  redis.call('HDEL', key('job', failed.ecg_id), 'taken:' .. args.member)
end
return take_job()
